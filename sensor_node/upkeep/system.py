"""The system that a service is installed in: this one, or one that is mounted in a folder."""

import hashlib
import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dsp.support.errors import InputError, RunError
from dsp.support.files import write_atomically
from sensor_node.upkeep.handover import Owner
from sensor_node.upkeep.units import USER_DESCRIPTION

_MARK = "# Written by `bandweave service install` (version 1), which leaves it alone once edited. Sum: "


@dataclass(frozen=True)
class Step:
    description: str
    do: Callable[[], object]
    content: str | None = None
    """Of the file that it writes."""


def _marked(text: str) -> str:
    return f"{_MARK}{hashlib.sha256(text.encode()).hexdigest()[:12]}\n{text}"


def _run(command: tuple[str, ...], optional: bool) -> None:
    program = shutil.which(command[0], path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    if program is None:
        if optional:
            return
        raise RunError(f"{command[0]} is missing. Run: sudo apt install systemd udev")
    result = subprocess.run([program, *command[1:]], capture_output=True, text=True, errors="replace")
    if result.returncode and not optional:
        raise RunError(
            f"`{shlex.join(command)}` failed: {result.stderr.strip()}\nMend that and run the same command "
            "again, or undo the earlier steps with `bandweave service uninstall`."
        )


@dataclass(frozen=True)
class System:
    root: Path

    @property
    def is_live(self) -> bool:
        return self.root == Path("/")

    def check_may_change(self, command: str) -> None:
        if self.is_live and not Path("/run/systemd/system").is_dir():
            raise InputError(
                "This computer does not run systemd. Start `bandweave run` with its own service manager."
            )
        if self.is_live and os.geteuid() != 0:
            raise InputError(f"Only root may change services. Run: sudo {command}")

    def our_text(self, path: Path) -> str | None:
        """What a file says, if we wrote it and nobody has edited it since."""
        file = self.root / path
        if file.is_symlink() or not file.is_file():
            return None
        whole = file.read_text(errors="replace")
        text = whole.partition("\n")[2]
        return text if whole == _marked(text) else None

    def holds_anothers(self, path: Path) -> bool:
        return os.path.lexists(self.root / path) and self.our_text(path) is None

    def write(self, path: Path, text: str) -> Step:
        file = self.root / path
        return Step(f"Write {file}", partial(write_atomically, file, _marked(text).encode()), text)

    def run(self, *command: str, optional: bool = False) -> Step:
        return Step(f"Run {shlex.join(command)}", partial(_run, command, optional))

    def run_rooted(self, program: str, *arguments: str) -> Step:
        """A program that can work on a mounted system too."""
        flag = "--prefix" if program == "userdel" else "--root"
        return self.run(program, *([] if self.is_live else [f"{flag}={self.root}"]), *arguments)

    def _account(self, name: str) -> list[str] | None:
        accounts = self.root / "etc/passwd"
        lines = accounts.read_text(errors="replace").splitlines() if accounts.exists() else []
        return next((line.split(":") for line in lines if line.startswith(f"{name}:")), None)

    def made_user(self, name: str) -> bool:
        """Someone's login may have the same name."""
        account = self._account(name)
        return account is not None and account[4] == USER_DESCRIPTION

    def owner(self, name: str) -> Owner:
        if (account := self._account(name)) is None:
            raise RunError(f"The user {name} was not made. Run `sudo systemd-sysusers` to see why.")
        return int(account[2]), int(account[3])
