"""The commands, and what they print."""


def main(argv: list[str] | None = None) -> int:
    from fpsw.cli import commands  # late: the Snakefile imports this package too

    return commands.main(argv)
