"""Stores what simulators print, and the files that they write on other nodes."""

import os
from collections.abc import Callable
from pathlib import Path

from cglo_dist.runtime.tasks import Chunk, Reply, Task
from cglo_dist.storage.folder import NODES, PRINTED, write_whole, writing_to

MOST_PRINTED = 8 * 2**20  # bytes; a fuller log is cut to its start and its end
SHOWN_LINES = 20
WITHOUT_STUDY = "cglo-files"


class OutputStore:
    """Puts one study's printed text and returned files in its `folder`.

    A study without a folder has its files put in the working directory, and its first printed lines
    shown to the user through `say`.
    """

    def __init__(self, folder: Path | None, say: Callable[[str], None]) -> None:
        self._folder, self._say = folder, say
        self._files = folder or Path(WITHOUT_STUDY).absolute()
        self._lines_left = SHOWN_LINES

    def put(self, task: Task, reply: Reply) -> None:
        if not (reply.printed or reply.files):
            return
        with writing_to(self._files):
            for name, modified, content in reply.files:
                self._put_file(self._files / name, modified, content)
                if name.startswith(NODES) and (note := self._files_note()) not in reply.notes:
                    reply.notes.append(note)
            if reply.printed and self._folder is not None:
                self._log(self._folder / PRINTED, _heading(task, reply) + reply.printed)
        if reply.printed and self._lines_left > 0 and reply.worker != "local":
            self._show(reply.printed.decode(errors="replace").splitlines())

    def _files_note(self) -> str:
        place = f"{NODES}/ in the study's folder" if self._folder else self._files / NODES
        return f"The files that the simulator wrote on other nodes are in {place}."

    def _put_file(self, path: Path, modified: int, content: bytes) -> None:
        if not path.exists() or path.stat().st_mtime_ns <= modified:  # never by an older copy
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            os.utime(path, ns=(modified, modified))

    def _log(self, path: Path, text: bytes) -> None:
        with path.open("ab") as log:
            log.write(text if text.endswith(b"\n") else text + b"\n")
            is_full = log.tell() > MOST_PRINTED
        if is_full:
            whole = path.read_bytes()
            gap = b"\n[The middle of this log was left out.]\n"
            write_whole(path, whole[: MOST_PRINTED // 8] + gap + whole[-MOST_PRINTED // 2 :])

    def _show(self, lines: list[str]) -> None:
        if self._folder is not None:
            self._say(f"What the simulator prints is kept in {self._folder / PRINTED}")
            self._lines_left = 0
            return
        self._say("\n".join(line[:300] for line in lines[: self._lines_left]))
        self._lines_left -= len(lines)
        if self._lines_left <= 0:
            self._say("No more of the simulator's printing is shown. A study with `out` keeps it.")


def _heading(task: Task, reply: Reply) -> bytes:
    """The line in the log that says which replication printed the text below it."""
    what = "set-up"
    if isinstance(task, Chunk):
        first, more = task.pieces[0], len(reply.replications) - 1
        what = f"job {first.job}, stream {first.streams[0]}, x={first.x!r:.300}"
        what = " ".join(what.split()) + (f", and {more} more" if more > 0 else "")
    return f"--- {what} (on {reply.worker})\n".encode(errors="replace")
