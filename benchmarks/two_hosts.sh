#!/usr/bin/env bash
# Solves the cube across two hosts, made of network namespaces, and on one rank, and compares them.
#
#     ./run benchmarks/two_hosts.sh    as root, with iproute2; about a minute
set -euo pipefail

work=$(mktemp -d)
hosts=("fem-a-$$" "fem-b-$$")
trap 'for host in "${hosts[@]}"; do ip netns delete "$host"; done; rm -r "$work"' EXIT
for host in "${hosts[@]}"; do ip netns add "$host"; done
ip link add wire netns "${hosts[0]}" type veth peer name wire netns "${hosts[1]}"
for n in 1 2; do
  host=${hosts[n - 1]}
  ip -n "$host" address add "10.77.0.$n/24" dev wire
  ip -n "$host" link set wire up
  ip -n "$host" link set lo up
done
sleep 2 # MPI passes over a link that is not yet running

# In place of ssh. Each host has its own name and its own cache of compiled forms.
cat >"$work/launch" <<LAUNCH
#!/bin/bash
while [[ \$1 == -* ]]; do shift; done
address=\$1; shift
host=${hosts[0]}; [ "\$address" = 10.77.0.1 ] || host=${hosts[1]}
exec ip netns exec "\$host" unshare --uts sh -c "hostname \$host; exec \$*"
LAUNCH
chmod +x "$work/launch"

cd "$work"
cube=(cavity --ra 1e4 --tol 1e-2 --set shape=box --set 'size=[1,1,1]' --set linear=iterative --no-plots --no-stability --quiet)
ip netns exec "${hosts[0]}" mpirun -launcher ssh -launcher-exec "$work/launch" -localhost 10.77.0.1 \
  -hosts 10.77.0.1,10.77.0.2 -n 2 \
  -genv MPIR_CVAR_CH4_PROGRESS_THROTTLE 1 -genv MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT 100 \
  sh -c 'FEM_CONVECTION_CACHE=$PWD/forms-$PMI_RANK exec "$@"' - fem-convection "${cube[@]}" --out two
fem-convection "${cube[@]}" --out one
echo "bytes sent between the hosts: $(ip netns exec "${hosts[1]}" cat /sys/class/net/wire/statistics/tx_bytes)"
python - <<'PYTHON'
import json

one, two = (json.load(open(f"{name}/summary.json")) for name in ("one", "two"))
a, b = (each["quantities"]["nusselt.right"] for each in (one, two))
print(f"Nu = {a['value']:.7f} on one host, and {b['value']:.7f} on two")
assert two["parameters"]["working_ranks"] == 2 and abs(a["value"] - b["value"]) < a["error"]
PYTHON
