"""Running a flat-sat: writing its configurations, and keeping its programs running."""

import math
import shlex
import signal
import time
from pathlib import Path
from typing import NamedTuple, NoReturn

from common import logs
from common.errors import InputError
from common.flatsat.config import Peer, check_exposure
from common.flatsat.console import Console
from common.flatsat.lock import claimed
from common.limits import MAX_FLATSAT_NODES
from common.node.children import child_command
from common.plugins import is_user_code
from common.protocol.messages import Role
from common.protocol.packets import PLANNER
from common.transport.segments import check_frame_limit
from sim.model.mission.mission import Mission
from sim.model.results.output import write_whole
from sim.runtime.flatsat.addresses import choose_first_port, external_hosts, keys_of, parse_address
from sim.runtime.flatsat.configs import flatsat_mission, inbox_traffic, node_configs, warn_of_what_is_left_out
from sim.runtime.flatsat.folder import ARCHIVE, ARCHIVE_STATE, FlatSatFolder, Record, as_json
from sim.runtime.flatsat.supervisor import Supervisor
from sim.runtime.flatsat.windows import SPAN_S, windows_until_s
from sim.runtime.outside.open_files import make_room

_LOOK_S = 0.05
_RETRY_RENEWAL_S = 60.0


class FlatSatOptions(NamedTuple):
    """The flags of `sat2c flatsat` that are not the scenario's."""

    folder: Path
    max_frame_bytes: int
    externals: tuple[str, ...] = ()
    host: str = "127.0.0.1"
    first_port: int | None = None
    keys: Path | None = None
    insecure: bool = False
    allow_code: bool = False


class FlatSat:
    """A mission's flat-sat. Making one checks the options, and touches no file and no socket."""

    def __init__(self, mission: Mission, options: FlatSatOptions) -> None:
        count = len(mission.network.names) + 1
        if count > MAX_FLATSAT_NODES:
            cause = f"its {count:,} nodes are over the limit of {MAX_FLATSAT_NODES} programs in a flat-sat"
            raise mission.scenario.error((), cause)
        if options.keys and options.insecure:
            raise InputError("--keys and --insecure contradict each other")
        check_frame_limit(options.max_frame_bytes)
        processor = inbox_traffic(mission).processor
        self._allow_code = options.allow_code or mission.runs_user_code or is_user_code(processor)
        self._mission = flatsat_mission(mission)
        self._options = options
        self._folder = FlatSatFolder(options.folder, mission)
        self._host = str(parse_address("--host", options.host))
        self._external = external_hosts(options.externals, self._folder.nodes, self._host)
        self._key_files: dict[str, Path] = {}
        if not options.keys:
            check_exposure(self._peers(1, {}), options.insecure)
        warn_of_what_is_left_out(mission)

    def run(self) -> NoReturn:
        """Run until a signal ends this process."""
        folder = self._folder
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts a background job without it
        make_room(len(folder.nodes), over_ipc=False)  # the planner inherits the limit on open files
        folder.make()
        with claimed(folder.path, "another flat-sat is running here"):
            record, peers = self._prepare()

            def now_s() -> float:
                return time.time() - record.epoch_unix_s

            renew_s = self._write_configs(record, peers, now_s())
            commands = {node: self._command(node) for node in folder.nodes if node not in self._external}
            with Console("flatsat", now_s) as console, Supervisor(commands, console) as supervisor:
                self._introduce(console, peers)
                while True:
                    supervisor.look_after()
                    folder.note_running()
                    if now_s() >= renew_s:
                        renew_s = self._renew_configs(console, record, peers, now_s())
                    time.sleep(_LOOK_S)

    def _prepare(self) -> tuple[Record, dict[str, Peer]]:
        """Make the folders and keys, choose the ports, and record this start."""
        folder, options = self._folder, self._options
        last = folder.read_record()
        folder.make_subfolders()
        for node in folder.nodes:
            if node not in self._external:
                with claimed(
                    folder.of(node), f"{node} is running already; stop it, or name it in --external"
                ):
                    pass
        public_keys = {}
        if options.keys:
            clients = keys_of(options.keys, folder.nodes)
            public_keys = {node: clients[node].public_key for node in folder.nodes}
            self._key_files = {node: options.keys / clients[node].file for node in folder.nodes}
        last_port = last.first_port if last else None
        first_port = choose_first_port(
            folder.nodes, self._external, self._host, options.first_port, last_port
        )
        return folder.write_record(last, first_port, bool(self._external)), self._peers(
            first_port, public_keys
        )

    def _peers(self, first_port: int, public_keys: dict[str, str]) -> dict[str, Peer]:
        return {
            node: Peer(self._role(node), self._external.get(node, self._host), port, public_keys.get(node))
            for port, node in enumerate(self._folder.nodes, first_port)
        }

    def _role(self, node: str) -> Role:
        if node == PLANNER:
            return "planner"
        return "station" if self._mission.network.is_station(node) else "agent"

    def _write_configs(self, record: Record, peers: dict[str, Peer], now_s: float) -> float:
        """Write every node's configuration, and return when its windows are to be renewed."""
        for config in node_configs(self._mission, record, peers, self._options.max_frame_bytes, now_s):
            write_whole({self._folder.config_of(config.name): as_json(config)}, "configuration")
        return math.inf if windows_until_s(self._mission, now_s) is None else now_s + SPAN_S / 2

    def _renew_configs(self, console: Console, record: Record, peers: dict[str, Peer], now_s: float) -> float:
        try:
            renew_s = self._write_configs(record, peers, now_s)
        except InputError as error:
            console.complain(str(error))
            return now_s + _RETRY_RENEWAL_S
        for node in self._external:
            console.say(f"{self._folder.config_of(node)} has new links; copy it to {node} within three hours")
        return renew_s

    def _flags(self, node: str) -> list[str]:
        options, flags = self._options, [f"--config={self._folder.config_of(node)}"]
        if node in self._key_files:
            flags.append(f"--key={self._key_files[node]}")
        if options.insecure:
            flags.append("--insecure")
        if self._allow_code:
            flags.append("--allow-code")
        return flags

    def _command(self, node: str) -> list[str]:
        module = "flight.cli" if self._role(node) == "agent" else "ground.cli"
        level, style = logs.settings()
        return child_command(module, *self._flags(node), "--log-level", level, "--log-format", style)

    def _introduce(self, console: Console, peers: dict[str, Peer]) -> None:
        """Tell the user where files go in and come out, and how to start each external node."""
        folder, network = self._folder, self._mission.network
        inbox = folder.of(network.satellites[0]) / "inbox"
        console.say(f"move files into an inbox such as {inbox}; products appear in {folder.path / ARCHIVE}")
        for node in self._external:
            program = "sat2c-agent" if self._role(node) == "agent" else "sat2c-ground"
            console.say(
                f"start {node} on {peers[node].host} with: {shlex.join([program, *self._flags(node)])}"
            )
        if len(network.stations) > 1 and self._external.keys() & network.stations:
            shared = f"{folder.path / ARCHIVE} and {folder.path / ARCHIVE_STATE}"
            console.say(f"all stations must share {shared}, since a task's fragments may land at several")
