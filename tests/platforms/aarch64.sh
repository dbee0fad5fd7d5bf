#!/usr/bin/env bash
# Run test_kernels.py on a Raspberry Pi 4's processor, emulated by qemu. It needs Debian or a system
# like it, with qemu-user-static. All that it downloads goes into build/aarch64, and needs no root.
set -euo pipefail
cd "$(dirname "$0")/../.."
command -v qemu-aarch64-static >/dev/null ||
  { echo "This needs qemu: apt install qemu-user-static" >&2; exit 1; }
host_python=$1  # Any further arguments go to pytest.
shift
work=$PWD/build/aarch64
root=$work/root

if [ ! -e "$root/unpacked" ]; then
  mkdir -p "$work"/apt/{lists,archives}/partial "$root"
  : >"$work/apt/status"
  apt=(
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=true
    -o Dir::State::lists="$work/apt/lists" -o Dir::State::status="$work/apt/status"
    -o Dir::Cache="$work/apt" -o APT::Sandbox::User="$(id -un)"
  )
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6 libgomp1
  for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
  # From Debian 13 on, packages put nothing in /lib, where programs still look for their loader.
  [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
  touch "$root/unpacked"
fi

python=(qemu-aarch64-static -cpu cortex-a72 -L "$root" "$root/usr/bin/python3")
version=$("${python[@]}" -c 'import sys; print(*sys.version_info[:2], sep=".")')
if ! cmp -s constraints.txt "$work/packages/constraints.txt"; then
  rm -rf "$work/packages"
  "$host_python" -m pip install --quiet --disable-pip-version-check --target "$work/packages" \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 \
    --platform manylinux2014_aarch64 --python-version "$version" --only-binary :all: \
    -c constraints.txt msgspec numba numpy pytest scipy soundfile
  cp constraints.txt "$work/packages"
fi

# numba would miss a change in a file that a kernel calls, so each run compiles afresh.
rm -rf "$work/kernels"
export PYTHONPATH=$PWD/pipeline:$work/packages NUMBA_CACHE_DIR=$work/kernels OPENBLAS_NUM_THREADS=1
# LLVM would read the host's /proc/cpuinfo.
export NUMBA_CPU_NAME=cortex-a72 NUMBA_CPU_FEATURES=
exec "${python[@]}" -m pytest -v --noconftest -p no:cacheprovider tests/platforms/test_kernels.py "$@"
