"""The command line: ``python -m bigcore``."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from bigcore._commands import montecarlo, solow
from bigcore._version import __version__

_COMMANDS = {"solow": solow, "montecarlo": montecarlo}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m bigcore",
        description="Replicate the BIGCORE paper (Wang, Yan, Ren and Xiao, arXiv 2110.10480).",
    )
    parser.add_argument("--version", action="version", version=f"bigcore {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands")
    for name, module in _COMMANDS.items():
        about = module.__doc__
        module.add_arguments(commands.add_parser(name, help=about, description=about))
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help()
        return 0

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(_COMMANDS[args.command].run(args), flush=True)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError) as error:
        print("error:", error, *getattr(error, "__notes__", []), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        resume = " Run the same command to resume." if getattr(args, "checkpoint", None) else ""
        print(f"Interrupted.{resume}", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
