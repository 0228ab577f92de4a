#!/usr/bin/env bash
# Runs the main job on another platform, and compares its tables with this machine's. It needs a Debian host.
#
#   platforms.sh aarch64              Debian's arm64 Python, under emulation
#   platforms.sh SUITE VERSION        a Python of another Debian suite, such as: sid 3.15
#
# With a suite, TESTS may name test files to run there too.
# The platform is only unpacked into a folder, so nothing is registered with the machine's kernel.
set -euo pipefail
source containers/tools.sh

command -v apt-get >/dev/null || fail "this needs Debian, whose packages it unpacks"
make_work_folder

# unpack ROOT ARCHITECTURE SUITE PACKAGE...: with all that they need, and the libraries that wheels expect.
# The machine's own apt fetches them, with its own settings, but keeps its lists apart.
unpack() {
    [[ -d $1 ]] && return
    local mirror package state=$WORK/apt
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m 1 '/debian/$')
    mkdir -p "$state"/{lists,archives}/partial "$state/parts" "$WORK/root"
    touch "$state/status"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $3 main" >"$state/sources.list"
    local apt=(apt-get -qq -o APT::Sandbox::User=root -o APT::Architecture="$2" -o APT::Architectures="$2"
        -o Dir::State="$state" -o Dir::State::status="$state/status" -o Dir::Cache="$state"
        -o Dir::Etc::sourcelist="$state/sources.list" -o Dir::Etc::sourceparts="$state/parts")
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends "${@:4}" libstdc++6 libgomp1 >/dev/null
    for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$WORK/root"; done
    mv "$WORK/root" "$1"
}

fetch_emulator() {
    [[ -x $TOOLS/qemu-aarch64-static ]] && return
    apt-get update -qq
    (cd "$WORK" && apt-get download -qq -o APT::Sandbox::User=root qemu-user-static)
    dpkg-deb --fsys-tarfile "$WORK"/qemu-user-static_*.deb | tar -xf - -C "$WORK" ./usr/bin/qemu-aarch64-static
    mv "$WORK/usr/bin/qemu-aarch64-static" "$TOOLS"
}

# write_launcher COMMAND...: $WORK/python starts the platform's Python, and so do its own subprocesses.
write_launcher() {
    cat >"$WORK/python" <<EOF
#!/usr/bin/env bash
unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE
export PYTHONHOME=${root@Q}/usr PYTHONPATH=${WORK@Q}/site PYTHONEXECUTABLE=${WORK@Q}/python
exec ${*@Q} "\$@"
EOF
    chmod +x "$WORK/python"
}

install=(install --quiet --no-compile --only-binary :all: --target "$WORK/site")
python -m pip wheel --quiet --no-deps --wheel-dir "$WORK" .
if [[ $1 == aarch64 ]]; then
    root=$TOOLS/bookworm-arm64
    unpack "$root" arm64 bookworm python3.11
    fetch_emulator
    write_launcher "$TOOLS/qemu-aarch64-static" -cpu neoverse-n1 -L "$root" "$root/usr/bin/python3.11"
    python -m pip "${install[@]}" --python-version 3.11 --constraint containers/constraints.txt \
        --platform manylinux2014_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux_2_28_aarch64 \
        "$WORK"/quantplug-*.whl
else
    root=$TOOLS/$1-python$2
    # h5py is slow to publish wheels for a new Python, so it comes from Debian.
    unpack "$root" amd64 "$1" "python$2" python3-h5py
    mapfile -t needed < <(python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' | grep -v ^h5py)
    libraries=$root/usr/lib/x86_64-linux-gnu:$root/lib/x86_64-linux-gnu
    loader=$(find "$root" -type f -name 'ld-linux-x86-64.so*' -print -quit)
    write_launcher "$loader" --library-path "$libraries" "$root/usr/bin/python$2"
    python -m pip download --quiet --no-deps --dest "$WORK" pip
    their_pip=("$WORK/python" "$(echo "$WORK"/pip-*.whl)/pip" "${install[@]}" --root-user-action ignore)
    "${their_pip[@]}" "${needed[@]}" ${TESTS:+pytest hypothesis}
    "${their_pip[@]}" --no-deps --upgrade "$WORK"/quantplug-*.whl
    cp -r "$root"/usr/lib/python3/dist-packages/h5py* "$WORK/site"
fi
"$WORK/python" -c 'import platform; print("Python", platform.python_version(), "on", platform.machine())'
[[ $1 == aarch64 || -z ${TESTS:-} ]] || xargs "$WORK/python" -P -m pytest -q -p no:cacheprovider <<<"$TESTS"

python examples/make_example.py "$WORK/data" --pairs 20000 --genes 60
cd "$WORK/data"
job=(-1 reads_1.fq.gz -2 reads_2.fq.gz -g annotation.gtf --gcBias -p 2 --quiet)
quantplug index -t transcripts.fa --genome genome.fa -i our-index --quiet
quantplug quant -i our-index "${job[@]}" -o ours
"$WORK/python" -m quantplug index -t transcripts.fa --genome genome.fa -i their-index --quiet
"$WORK/python" -m quantplug quant -i their-index "${job[@]}" -o theirs
"$WORK/python" -m quantplug quant -i our-index "${job[@]}" -o theirs-on-our-index

# Another CPU may round sums otherwise, so numbers need only agree closely.
for table in {theirs,theirs-on-our-index}/quant{,.genes}.sf; do
    if cmp --silent "ours/${table#*/}" "$table"; then
        echo "ok: $table has the same bytes"
    else
        paste "ours/${table#*/}" "$table" | awk -F '\t' 'NR > 1 {
            for (at = 2; at <= 5; at++) if ($1 != $6 || ($at - $(at + 5)) ^ 2 > (0.01 + 0.001 * $at) ^ 2) exit 1
        }' || fail "$table differs from this machine's"
        echo "ok: $table agrees to 0.1%"
    fi
done
