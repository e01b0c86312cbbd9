"""The `sat2c-agent` program."""

from functools import partial

from common.cli import run_program
from common.errors import InputError
from common.node.children import end_with_parent
from common.node.groups import expand_group
from common.node.options import node_parser, read_flags
from common.node.standalone import attach
from common.protocol.packets import PLANNER
from flight.onboard.emulated import boot_satellite
from flight.policies import load_policy


def main() -> None:
    """Run the `sat2c-agent` program, which ends when its parent process does."""
    end_with_parent()
    run_program("sat2c-agent", _fly)


def _fly() -> None:
    """Read the command line, and fly one satellite of a flat-sat or attach agents to a harness."""
    purpose = "Fly a satellite's agent against `sat2c run --external` or `sat2c conform`, or in a flat-sat."
    parser = node_parser("sat2c-agent", purpose)
    parser.add_argument("--id", help="The satellite, or a group such as S3,S10..S19.")
    parser.add_argument("--policy", metavar="NAME", help="Fly this policy, whatever the scenario says.")
    flags = read_flags(parser, harness_only=("id", "state_dir", "policy"))
    if flags.config:
        from common.flatsat.program import Options
        from flight.onboard.flatsat.satellite import fly_satellite

        fly_satellite(Options(flags.config, flags.key, flags.insecure, flags.allow_code))
    if flags.id is None:
        parser.error("the following arguments are required: --id")
    nodes = expand_group(flags.id)
    if PLANNER in nodes:
        raise InputError("the planner is no satellite: attach it with sat2c-ground")
    if flags.policy is not None:
        load_policy(flags.policy, flags.allow_code)
    boot = partial(boot_satellite, allow_code=flags.allow_code, policy=flags.policy)
    attach(nodes, {"agent": boot}, flags.connect, flags.key, flags.state_dir)


if __name__ == "__main__":
    main()
