#!/usr/bin/env bash
# Lints the tools. Unless its argument is `lint`, it then tests them on a real Galaxy server.
set -euo pipefail
source containers/tools.sh

need_venv planemo planemo==0.75.47
# The Tool Shed's checks of the folder, and those of each tool. The two that are skipped need the network.
"$TOOLS/planemo/bin/planemo" shed_lint --tools --skip BioToolsValid,version_bumped --fail_level warn galaxy
[[ ${1:-} == lint ]] && exit

command -v quantplug >/dev/null || fail "quantplug is not on the PATH. Run \`make test-galaxy\`"
need_commands ip:iproute2 unshare:util-linux
need_venv galaxy galaxy==26.1.1
make_work_folder

# The server gets a network of its own, with nothing but loopback.
isolate=(unshare --net)
((EUID == 0)) || isolate+=(--map-root-user)
cp -r galaxy "$WORK/tools"
"${isolate[@]}" "$WORK/tools/tests/on_server.sh" "$TOOLS/galaxy" "$WORK"
