#!/usr/bin/env bash
# on_server.sh GALAXY_VENV WORK: starts Galaxy with the tools in WORK/tools, and tests them. See ../test.sh.
set -euo pipefail
venv=$1 work=$2 port=18080
url=http://127.0.0.1:$port
cd "$work"
ip link set lo up

quantplug index --quiet -t tools/test-data/transcripts.fa -i tools/test-data/index
(cd tools/test-data && quantplug quant --quiet --genome annotated_genome.fa --gtf annotation.gtf -l ISR \
    -1 reads_1.fq.gz -2 reads_2.fq.gz -o "$work/result" && cp "$work/result/quant.h5" result.h5)
# Jobs need Galaxy's Python and our quantplug, which has a Python of its own.
export PATH=$venv/bin:$PATH VIRTUAL_ENV=$venv

secret=$(python -c 'import secrets; print(secrets.token_hex(16))')
sed "s|@WORK@|$work|; s|@URL@|$url|; s|@SECRET@|$secret|" tools/tests/galaxy.yml >galaxy.yml
echo '<tool_sheds/>' >tool_sheds_conf.xml
{
    echo '<toolbox>'
    printf '<tool file="%s"/>\n' "$venv"/lib/*/site-packages/galaxy/tools/bundled/data_source/upload.xml \
        "$work"/tools/quantplug_*.xml
    echo '</toolbox>'
} >tool_conf.xml

echo "Starting Galaxy"
GALAXY_CONFIG_FILE=$work/galaxy.yml uvicorn --factory galaxy.webapps.galaxy.fast_factory:factory \
    --host 127.0.0.1 --port $port >galaxy.log 2>&1 &
server=$!
trap 'kill $server; wait $server || true' EXIT
key=$(python tools/tests/first_user.py $url "$secret" $server)

status=0
for tool in quantplug_index quantplug_index_builder quantplug_quant quantplug_merge quantplug_explain; do
    galaxy-tool-test -u $url -k "$key" -t $tool --test-data tools/test-data --with-reference-data \
        --output-json $tool.json --verbose >$tool.log 2>&1 || status=1
done
python tools/tests/count_results.py quantplug_*.json || status=1
python tools/tests/chained_tools.py $url "$key" || status=1
exit $status
