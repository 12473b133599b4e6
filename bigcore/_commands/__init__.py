"""The subcommands of ``python -m bigcore``. Each has ``add_arguments`` and ``run``."""
