"""A command as the image's user would run it, with mounts that only it can see."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

from tests.rig.engine import COMMAND, ROOT
from tests.rig.servers import missing, program

USER = 1000


def _within_reach(code, folder):
    """In the image the code is open to all. Here it may lie in a closed home, which is then shown with it alone."""
    homes = {each: home for each in code for home in each.parents if not home.stat().st_mode & 1}
    aside = {each: folder / f"aside-{place}" for place, each in enumerate(homes)}
    steps = [f"mkdir -p {own}; mount --bind {each} {own}" for each, own in aside.items()]
    steps += [f"mount -t tmpfs -o mode=755 none {home}" for home in set(homes.values())]
    return steps + [f"mkdir -p {each}; mount --bind {own} {each}" for each, own in aside.items()]


def contained(folder, writable, *arguments):
    """`folder` has the configuration, which is read-only under /etc/gridcast. The user may write only to `writable`."""
    unshare = [program("unshare"), "--mount", "--propagation", "private"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        missing("the right to mount")
    (folder / "upper/gridcast").mkdir(parents=True, exist_ok=True)
    (folder / "upper/gridcast/gridcast.toml").write_bytes((folder / "gridcast.toml").read_bytes())
    mounts = [
        f"mount -t overlay -o ro,lowerdir={folder}/upper:/etc none /etc",
        "mount -t tmpfs -o mode=755 none /var/lib",
    ]
    mounts += _within_reach([Path(sys.base_prefix).resolve(), Path(sys.prefix).resolve(), ROOT], folder)
    mounts += [f"install -d -o {USER} -g {USER} {each}" for each in writable]
    user = [
        program("setpriv"),
        f"--reuid={USER}",
        f"--regid={USER}",
        "--clear-groups",
        "env",
        "HOME=/var/lib",
        "TMPDIR=/tmp",
    ]
    return [
        *unshare,
        "sh",
        "-ec",
        "; ".join([*mounts, "cd /", "exec " + shlex.join(map(os.fspath, [*user, *COMMAND, *arguments]))]),
    ]
