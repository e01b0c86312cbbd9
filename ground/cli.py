"""The `sat2c-ground` program."""

from functools import partial

from common.cli import run_program
from common.node.children import end_with_parent
from common.node.options import node_parser, read_flags
from common.node.standalone import attach
from common.protocol.packets import PLANNER
from ground.boot import boot_planner


def main() -> None:
    end_with_parent()
    run_program("sat2c-ground", _plan)


def _plan() -> None:
    purpose = "Run the planner against `sat2c run --external planner`, or a flat-sat's planner or station."
    parser = node_parser("sat2c-ground", purpose)
    parser.add_argument("--id", choices=[PLANNER], help="The planner's one name.")
    flags = read_flags(parser)
    if flags.config:
        from common.flatsat.program import Options
        from ground.flatsat.start import run_ground_node

        run_ground_node(Options(flags.config, flags.key, flags.insecure, flags.allow_code))
    boot = partial(boot_planner, allow_code=flags.allow_code)
    attach([PLANNER], {"planner": boot}, flags.connect, flags.key, flags.state_dir)


if __name__ == "__main__":
    main()
