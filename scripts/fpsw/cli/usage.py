"""The commands' help."""

ABOUT = """\
Reduce archived position-switched spectra and maps of the LMT's B4R, SEQUOIA and 1 mm receivers, of
Green Bank and DESHIMA, or of any telescope through netCDF or zarr.

examples:
  fpsw simulate archive                  write the paper's two observations, simulated
  fpsw init campaign --archive archive   write a YAML for each observation found
  fpsw check campaign                    find bad settings and missing files
  fpsw run campaign                      reduce them; open campaign/results/index.html"""
RUN = """\
Reduce a campaign folder, and list the lines, warnings and failures. Other options than those
below go to Snakemake, whose own output is in CAMPAIGN/.snakemake/log/.

examples:
  fpsw run campaign                  on all cores
  fpsw run campaign -c2 -n           show what would run
  fpsw run campaign --profile slurm  on a cluster, in jobs of some ten minutes
  fpsw run campaign --unlock         clear the lock of a run that was killed
  fpsw run campaign --report r.html  Snakemake's own report"""
PLOT = """\
Draw the figures that `plots: summary` or `plots: none` left out. What is reduced is not reduced
again, unless `fpsw clean` has freed the stores that a figure shows.

examples:
  fpsw plot campaign                  of every observation
  fpsw plot campaign 86890 86900 -c2  of these; options go to Snakemake"""
CLEAN = """\
List and delete the intermediate stores of finished observations, and the results of observations
and targets that the campaign no longer has. Spectra, tables, plots and pages stay. A later run
remakes a store only if it needs it.

examples:
  fpsw clean campaign -n  only list them
  fpsw clean campaign"""
INIT = """\
Write config.yaml and a YAML for each position-switched scan or map. No existing file is touched.

examples:
  fpsw init campaign --archive /data/b4r
  fpsw init campaign --source 'PJ02*' --since 2019-11-01 --obsnums 86000-87000,87433
  fpsw init campaign --archive /data/sdfits --project AGBT22A_325 --scans 40-60"""
SIMULATE = """\
Write a simulated LMT archive, with its truth in truth.json. An observation takes 315 MB with B4R,
110 MB with SEQUOIA and 15 MB with the 1 mm receiver. Maps and slews take up to twice that.

examples:
  fpsw simulate archive                                the paper's two observations
  fpsw simulate archive --seed 3 --drift 3             in worse weather
  fpsw simulate archive --scenario season --boards 1 3  a faint line, over six months
  fpsw simulate archive --scenario map                 two maps of a pair of sources
  fpsw simulate archive --scenario cloud               two SEQUOIA tiles of a cloud
  fpsw simulate archive --scenario slews               with dumps on the way between positions
  fpsw simulate archive --receiver sequoia             a Ps and a Bs scan
  fpsw simulate archive --receiver b4r --receiver 1mm  two scans of each"""
STATUS = """\
Tell what is done, out of date, not yet made, failed or orphaned, and why. Changes no result.

examples:
  fpsw status campaign
  fpsw status campaign --all  a line for each result and each warning"""
TABLE = """\
Print the targets' lines and limits, rounded by their errors, in Jy km/s and L' where these are
known. results/lines.ecsv has every digit, and the observations too.

examples:
  fpsw table campaign > lines.tex
  fpsw table campaign --format csv > lines.csv
  fpsw table campaign --methods  fluxes and noise by the unbiased, conventional and GoDec methods"""
CHECK = """\
Find bad YAML, missing files and missing calibrations, from headers alone. Nothing is reduced.
Ends with status 1 if there are any.

examples:
  fpsw check campaign
  fpsw check campaign --all  a line for each problem"""
