"""Programs that Debian packages."""

import os
import shutil
import subprocess
import sys
from pathlib import Path


def debian_program(name: str, packages: str = "") -> Path:
    if not shutil.which(name):
        if os.geteuid() or not shutil.which("apt-get"):
            sys.exit(f"{name} is not installed. On Debian: apt-get install {packages or name}")
        subprocess.run(["apt-get", "update", "-qq"], check=True)
        subprocess.run(["apt-get", "install", "-y", "-qq", *(packages or name).split()], check=True)
    return Path(str(shutil.which(name)))
