#!/usr/bin/env bash
# Runs the tests on a Windows build of Python, with Windows wheels, under wine.
#
# Arguments go to pytest. The first run makes the environment in build/windows, or in the folder
# that IRPIPE_WINDOWS names. It needs these on PATH, on a 64-bit Intel or AMD machine:
#   wine and MinGW's linker   apt-get install wine wine64 binutils-mingw-w64-x86-64
#   micromamba                fetches conda-forge's Python for Windows
#   uv                        fetches the wheels, and comes with irpipe[dev]
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(realpath -m "${IRPIPE_WINDOWS:-build/windows}")
python_home=$work/python
version=3.11
export WINEPREFIX=$work/wine WINEDEBUG=-all LANG=C.UTF-8

fetch_python() {
    micromamba create --quiet --yes --root-prefix "$work/conda" --prefix "$python_home" \
        --platform win-64 --override-channels --channel conda-forge "python=$version"
    # micromamba adds a lib/ for Linux, which Windows cannot tell from Python's own Lib/.
    rm -rf "${python_home:?}/lib"
}

start_wine() {
    wine wineboot --init
    wine winecfg -v win10
}

# Wheels built with Rust, such as pydantic's, ask Windows 10 for random bytes through a library
# that wine 8 does not have. This one forwards the call to an older function that does the same.
supply_random_bytes() (
    cd "$work"
    echo "EXPORTS ProcessPrng=advapi32.SystemFunction036" >forward.def
    x86_64-w64-mingw32-as /dev/null -o nothing.o
    x86_64-w64-mingw32-ld --dll --entry 0 nothing.o forward.def -o "$1"
)

# On Windows this Python's clock ticks 64 times a second. dask.distributed waits until it reads
# the same time twice, which with wine's finer clock it never does.
slow_the_clock() {
    cat >"$python_home/Lib/sitecustomize.py" <<END
import functools, time
time.time = functools.partial(lambda clock: int(clock() * 64) / 64, time.time)
END
}

fetch_wheels() {
    uv pip install --quiet --system-certs --only-binary :all: --target "$python_home/Lib/site-packages" \
        --python-platform x86_64-pc-windows-msvc --python-version "$version" \
        --requirements pyproject.toml --extra dev
}

mkdir -p "$work"
[ -f "$python_home/python.exe" ] || fetch_python
[ -d "$WINEPREFIX" ] || start_wine
random_library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
[ -f "$random_library" ] || supply_random_bytes "$random_library"
slow_the_clock
fetch_wheels

# Wine shows this machine's files as drive Z.
export PYTHONPATH="Z:$PWD" WINEPATH="Z:$python_home;Z:$python_home/Library/bin"
[ -z "${IRPIPE_SAMPLES:-}" ] || IRPIPE_SAMPLES=Z:$(realpath "$IRPIPE_SAMPLES")
# Use Microsoft's C runtime, which comes with Python, and let a crash end without a dialogue box.
export WINEDLLOVERRIDES="ucrtbase=native,builtin;winedbg.exe=disabled"
# Under wine, Python starts only if its output is a pipe or a terminal.
wine "$python_home/python.exe" -m pytest -p no:cacheprovider "$@" </dev/null 2>&1 | cat
