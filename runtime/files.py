"""Writing output files so that a failure leaves what was there."""

import contextlib
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

PathLike = str | os.PathLike[str]
PICTURES = (".png", ".svg", ".pdf")


def check_writable(path: PathLike, suffixes: Sequence[str]) -> Path:
    """Refuse now what could not be written after a long run."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"the file's name must end in {' or '.join(suffixes)} (got {path})")
    if target.is_dir() or (target.exists() and not os.access(target, os.W_OK)):
        raise ValueError(
            f"cannot write {path}: it is {'a folder' if target.is_dir() else 'read-only'}"
        )
    with _draft(target):
        return target


@contextlib.contextmanager
def replacing(path: PathLike, suffixes: Sequence[str]) -> Iterator[Path]:
    """A draft with the same suffix, which takes the file's place once it is whole."""
    target = check_writable(path, suffixes)
    with _draft(target) as draft:
        yield draft
        draft.replace(target.resolve())


@contextlib.contextmanager
def _draft(target: Path) -> Iterator[Path]:
    draft = target.resolve().with_name(f".{uuid.uuid4().hex}{target.suffix.lower()}")
    try:
        draft.touch()
        yield draft
    except OSError as error:
        raise ValueError(f"cannot write {target}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def printable(text: object) -> str:
    """Text without the control characters that would act on a terminal or break a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
