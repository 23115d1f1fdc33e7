"""The image's entry point: `python -m zdsub.server.container COMMAND...` runs it with warm caches.

numba reads a cache only from a folder that it may write to, and only for the processor that it
was compiled for. The image must run as any user, read-only, and on other machines than its builder.
"""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

# LLVM's names for what x86-64-v3 adds: nearly every x86 processor since 2015 has them.
_X86_64_V3 = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")


def portable_target(features: Mapping[str, bool]) -> dict[str, str]:
    """numba's settings for a family of processors that includes one with these features.

    Outside the families there are none, and numba compiles for the processor itself.
    """
    if all(features.get(name) for name in _X86_64_V3):
        return {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
    if features.get("neon"):
        return {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    return {}


def copy_caches(prebuilt: Path, writable: Path) -> None:
    """Copy what is missing, and not its permissions, which are read-only."""
    writable.mkdir(parents=True, exist_ok=True)
    for source in prebuilt.rglob("*"):
        target = writable / source.relative_to(prebuilt)
        if source.is_file() and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)


def main(command: list[str]) -> None:
    from llvmlite.binding import get_host_cpu_features

    if "NUMBA_CPU_NAME" not in os.environ:
        os.environ.update(portable_target(get_host_cpu_features()))
    writable = Path(os.environ["XDG_CACHE_HOME"])
    try:
        copy_caches(Path(os.environ["ZDSUB_PREBUILT"]) / "cache", writable)
    except OSError as error:
        sys.exit(
            f"Error: {writable} cannot be written ({error.strerror}). "
            "Give a read-only container --tmpfs /tmp."
        )
    os.execvp(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
