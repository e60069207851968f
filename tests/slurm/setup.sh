#!/usr/bin/env bash
# Start a one-node SLURM that listens on loopback only. For a throwaway Debian machine, as root:
# it installs packages, writes the system's slurm.conf and leaves daemons running.
set -euo pipefail

conf=/etc/slurm/slurm.conf  # job steps do not see SLURM_CONF, so it must be the system's
if [ -e "$conf" ]; then
  echo "$conf exists, and this script never replaces it. Use a throwaway machine." >&2
  exit 1
fi
if [ "$(id -u)" != 0 ]; then
  echo "Run this as root, on a throwaway machine." >&2
  exit 1
fi

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
  slurmctld slurmd slurmdbd slurm-client munge mariadb-server

host=$(hostname -s)
memory=$(awk '/MemTotal/ {print int($2 / 1024 * 0.8)}' /proc/meminfo)
mkdir -p /etc/slurm /var/spool/slurmctld /var/spool/slurmd /var/log/slurm /run/munge
set -o noclobber
cat > "$conf" <<EOF
ClusterName=fpsw
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStorageEnforce=limits
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=2
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation=/var/spool/slurmctld
SlurmdSpoolDir=/var/spool/slurmd
SlurmctldLogFile=/var/log/slurm/slurmctld.log
SlurmdLogFile=/var/log/slurm/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$memory State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
EOF
cat > /etc/slurm/slurmdbd.conf <<EOF
DbdHost=$host
DbdAddr=127.0.0.1
CommunicationParameters=NoInAddrAny
SlurmUser=root
AuthType=auth/munge
StorageType=accounting_storage/mysql
StorageHost=localhost
StorageUser=root
LogFile=/var/log/slurm/slurmdbd.log
EOF
chmod 600 /etc/slurm/slurmdbd.conf

until_up() {
  for _ in $(seq 30); do
    "$@" >/dev/null 2>&1 && return
    sleep 1
  done
  echo "'$*' does not answer. See /var/log/slurm/." >&2
  exit 1
}
is_idle() { [ "$(sinfo -h -o %T)" = idle ]; }

chown munge: /run/munge
pgrep -x munged >/dev/null || runuser -u munge -- /usr/sbin/munged
# Submit limits need accounting, and that a database.
pgrep -x mariadbd >/dev/null || setsid -f mariadbd-safe --skip-networking >/dev/null 2>&1
until_up mariadb-admin ping
slurmdbd
until_up sacctmgr show cluster
slurmctld
slurmd
until_up is_idle
sinfo
