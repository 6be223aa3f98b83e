"""The `harqflow` command. Each command imports what it needs only when it runs."""

from .commands import main

__all__ = ["main"]
