"""The commands that save an engine's state to a file, and load it again."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridcast_schemas.config_file import load_config
from gridcast_services.engine.embedded import embedded_servers
from gridcast_services.engine.stopping import Stopper

_File = Annotated[Path, Argument(metavar="FILE")]
_Config = Annotated[Path, Option("--config", metavar="CONFIG.toml", help="The engine's configuration.")]


def backup(file: _File, config: _Config) -> None:
    """Save all streams' state to a file, while the engine runs or not."""
    from gridcast_services.engine.backup import back_up

    loaded = load_config(config)
    Stopper()  # so that SIGTERM, too, removes the unfinished file
    with embedded_servers(loaded, share=True):
        count = back_up(loaded, file)
    print(f"{_streams(count)} saved to {file} ({file.stat().st_size / 1e6:,.1f} MB)")


def restore(
    file: _File,
    config: _Config,
    replace: Annotated[bool, Option("--replace", help="Discard the streams that the prefix has.")] = False,
    undo_amendments: Annotated[
        bool, Option("--undo-amendments", help="Also undo each amend, plan and withdraw since the backup.")
    ] = False,
) -> None:
    """Load a backup while the engine is stopped. It undoes each reset, remove and forget since."""
    from gridcast_connectors.stores.backup_file import BackupFile
    from gridcast_services.engine.restore import Restore

    loaded = load_config(config)
    Stopper()
    with closing(BackupFile(file)) as opened:
        checked = Restore(opened)
        with embedded_servers(loaded, share=False):
            count = checked.run(loaded, replace, undo_amendments)
    print(f"{_streams(count)} restored under the prefix {loaded.engine.prefix!r}; start the engine")


def _streams(count: int) -> str:
    return f"{count:,} stream{'s' * (count != 1)}"
