"""Rebuild the paper's Monte Carlo tables beside the published figures."""

import argparse
import re
from pathlib import Path

_METHODS = {"paper": ["scad", "mcp"], "scad": ["scad"], "mcp": ["mcp"], "default": ["default"]}
# Options that describe a run, and so make no sense with --stored.
_RUN_OPTIONS = ("replications", "seed", "n_jobs", "checkpoint", "finished_only", "output")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The full study takes about an hour on two cores: give it a --checkpoint. For a quick "
        "one, try --sizes 20x20 --replications 2."
    )
    add = parser.add_argument
    add("--stored", action="store_true", help="print the run shipped with bigcore; fit nothing")
    add(
        "--methods",
        nargs="+",
        choices=list(_METHODS),
        default=["paper", "default"],
        help="what to fit; paper is scad and mcp (default: paper default)",
    )
    add("--sizes", nargs="+", type=_size, metavar="NxT", help="(default: the paper's seven)")
    add(
        "--replications",
        type=_positive,
        metavar="R",
        help="draws per cell (default: 100 for the default method and at 20x20, 20 elsewhere)",
    )
    add("--seed", type=int, help="(default: that of the stored run)")
    add("--n-jobs", type=int, metavar="J", help="worker processes (default: one per core)")
    add("--checkpoint", type=Path, metavar="FILE", help="keep finished fits here, and resume")
    add("--finished-only", action="store_true", help="report the checkpoint so far; fit nothing")
    add(
        "--output",
        type=Path,
        metavar="CSV",
        help="write the summary here, keeping the file's rows for other methods and sizes",
    )
    add("--markdown", action="store_true", help="print the tables as Markdown")


def run(args: argparse.Namespace) -> str:
    from bigcore.simulation import study
    from bigcore.simulation.tables import format_study

    fits = [fit for fit in study.FITS if any(fit in _METHODS[m] for m in args.methods)]
    sizes = list(dict.fromkeys(args.sizes or study.SIZES))
    if args.stored:
        for name in _RUN_OPTIONS:
            if getattr(args, name) is not None and getattr(args, name) is not False:
                raise ValueError(f"--stored fits nothing: leave out --{name.replace('_', '-')}.")
        table = study.load_study()
        wanted = table.set_index(["n_entities", "n_periods"]).index.isin(sizes)
        table = table[wanted & table["fit"].isin(fits)]
        if table.empty:
            raise ValueError("The stored run has none of these sizes. Leave out --sizes.")
        return format_study(table, markdown=args.markdown)

    if args.finished_only and not (args.checkpoint and args.checkpoint.exists()):
        raise ValueError("--finished-only needs the --checkpoint file of an earlier run.")
    # A bad --output must fail now and not after hours of fitting.
    if args.output and args.output.exists():
        study.read_study(args.output)
    elif args.output:
        args.output.parent.mkdir(parents=True, exist_ok=True)
    table = study.run_study(
        fits=fits,
        sizes=sizes,
        replications=args.replications,
        seed=study.SEED if args.seed is None else args.seed,
        n_jobs=-1 if args.n_jobs is None else args.n_jobs,
        checkpoint=args.checkpoint,
        finished_only=args.finished_only,
    )
    if args.output:
        study.save_study(table, args.output)
    return format_study(table, markdown=args.markdown)


def _size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)[xX×](\d+)", text)
    if not match:
        raise argparse.ArgumentTypeError(f"write entities x periods, like 40x20; got {text!r}")
    return int(match[1]), int(match[2])


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"needs a whole number of at least 1; got {text!r}")
    return int(text)
