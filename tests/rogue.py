"""Policies that misbehave, for tests to name as `tests.rogue:Name`."""

import os
import time
from pathlib import Path

from flight import Policy, Setting


class Loud(Policy):
    def tune(self, leg):
        return Setting(12.0, 0.0)


class ForgetsItsProcessor(Policy):
    def tune(self, leg):
        return Setting(self.config.power_budget_w, 0.0)


class Dawdles(Policy):
    def tune(self, leg):
        return Setting(0.01, 0.0)


class Dies(Policy):
    def tune(self, leg):
        os._exit(9)


class Raises(Policy):
    def tune(self, leg):
        raise ValueError("no idea")


class Hangs(Policy):
    def tune(self, leg):
        Path(os.environ.get("HUNG_FLAG", os.devnull)).write_text("hung")
        time.sleep(120)


class Chatters(Policy):
    def tune(self, leg):
        print("tuning")
        return super().tune(leg)


class LogsItsProcess(Policy):
    def __init__(self, config):
        super().__init__(config)
        with Path(os.environ["BOOT_LOG"]).open("a") as log:
            log.write(f"{config.name} {os.getpid()}\n")
