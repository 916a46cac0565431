#!/bin/bash
# Draws the named models, or those given as arguments, into docs/figures/gallery. Run make first.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bin=$(cd "${EXPRK_BUILD:-$root/build}/bin" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$root/docs/figures/gallery"
cd "$work"

# The model, further options of exprk, and those of exprk-plot
while IFS='|' read -r model options drawing; do
  [[ $# == 0 || " $* " == *" $model "* ]] || continue
  read -ra run <<<"$options"
  read -ra draw <<<"$drawing"
  "$bin/exprk" -model "$model" "${run[@]}" </dev/null | grep -E '^(status|solve seconds)'
  "$bin/exprk-plot" "${draw[@]}" -o "$root/docs/figures/gallery/$model.png"
done <<'TABLE'
gray-scott|-output u.pvd|u.pvd --field v
brusselator|-output u.pvd|u.pvd --field u
schnakenberg|-output u.pvd|u.pvd --field u
fitzhugh-nagumo|-output u.pvd|u.pvd --field u
heart|-output u.pvd|u.pvd --field u
cahn-hilliard|-output u.pvd|u.pvd
keller-segel|-output u.pvd|u.pvd --field u
swift-hohenberg|-output u.pvd|u.pvd
fisher-kpp|-output u.pvd -output_interval 0.25|u.pvd --space-time
kuramoto-sivashinsky|-output u.pvd -output_interval 0.5|u.pvd --space-time
sir|-scale_free 2000 -observe o.csv -observe_interval 0.5|o.csv --field I,incidence
kuramoto|-scale_free 2000 -observe o.csv -observe_interval 0.05|o.csv --field order,theta
TABLE
