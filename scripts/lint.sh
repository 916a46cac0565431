#!/bin/bash
# Linters on all code, type checks on the source alone. The arguments are the compiler's flags; "make lint" gives them.
set -euo pipefail

list() { git ls-files --cached --others --exclude-standard -z -- "$@"; }

list '*.c' '*.h' | xargs -0 clang-format --dry-run -Werror
list '*.py' | xargs -0 flake8
list '*.sh' '*.slurm' .ci/run | xargs -0 shellcheck
list 'scripts/*.py' 'runs/*.py' | xargs -0 -r mypy --cache-dir build/mypy --disallow-untyped-defs --ignore-missing-imports
list '*.c' | xargs -0 -P "$(nproc)" -I {} clang-tidy --quiet {} -- "$@" 2> >(grep -v 'warnings\? generated' >&2)
