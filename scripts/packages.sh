#!/bin/bash
# Installs the Debian packages that a task lacks. Usage: packages.sh run|test|bench|ci
# With PETSC_DIR set the machine is somebody else's, and nothing is installed.
set -euo pipefail

packages=(gcc make pkg-config libpetsc-real-dev libslepc-real-dev libopenblas-dev libmatio-dev
  zlib1g-dev)
case "$1" in
test | bench | ci)
  packages+=(gfortran git python3 python3-numpy python3-scipy python3-matplotlib python3-mpmath python3-petsc4py-real
    python3-h5py python3-meshio libpetsc3.18-dev-examples libslepc3.18-dev-examples)
  ;;&
bench | ci)
  packages+=(libsundials-dev)
  ;;&
ci)
  packages+=(clang-format clang-tidy flake8 mypy shellcheck libpetsc-complex-dev libslepc-complex-dev
    libpetsc64-real-dev libslepc64-real-dev python3-vtk9)
  ;;
esac

if [ -n "${PETSC_DIR:-}" ] || ! command -v dpkg-query >/dev/null; then exit 0; fi

missing=()
for package in "${packages[@]}"; do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done
if [ ${#missing[@]} -eq 0 ]; then exit 0; fi

echo "Installing Debian packages: ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
if [ "$(id -u)" -ne 0 ]; then as_root=(sudo "${as_root[@]}"); fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
