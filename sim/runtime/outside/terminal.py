"""A serial line with no cable: a pseudo-terminal, whose far end an emulator or a host build opens."""

import os
import tty
from pathlib import Path

from common.errors import InputError


class PseudoTerminal:
    """A port for `SerialLine`. `device` is the far end, by its own name or by the `link` made to it."""

    is_open = True

    def __init__(self, link: Path | None = None) -> None:
        # The far end stays open here too, so that a program may come and go without a hang-up.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._link, self.device = link, str(link or os.ttyname(self._far))
        if link:
            try:
                if link.is_symlink() and (not link.exists() or link.samefile(os.ttyname(self._far))):
                    link.unlink()  # left by a run that was killed
                link.symlink_to(os.ttyname(self._far))
            except OSError as error:
                self._link = None
                self.close()
                raise InputError(f"cannot listen on pty://{link}: {error.strerror}") from None

    def open(self) -> None:
        """Do nothing. A pseudo-terminal is never unplugged, so once closed it stays so."""

    def fileno(self) -> int:
        return self._near

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            os.close(self._near)
            os.close(self._far)
            if self._link:
                self._link.unlink(missing_ok=True)
