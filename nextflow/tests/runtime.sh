# shellcheck shell=bash
# Sourced after containers/tools.sh: makes the work folder, and puts Nextflow and MultiQC on the PATH.

command -v quantplug >/dev/null || fail "quantplug is not on the PATH. Run \`make test-nextflow\`"
need_commands javac:default-jdk-headless mvn:maven ps:procps
need_venv multiqc multiqc==1.35
make_work_folder

export NEXTFLOW_JARS=$TOOLS/nextflow
if ! cmp -s nextflow/tests/pom.xml "$NEXTFLOW_JARS/pom.xml"; then
    echo "Installing Nextflow in $NEXTFLOW_JARS"
    rm -rf "$NEXTFLOW_JARS"
    mvn --batch-mode --quiet --file nextflow/tests/pom.xml dependency:copy-dependencies \
        -DincludeScope=runtime -DoutputDirectory="$NEXTFLOW_JARS"
    cp nextflow/tests/pom.xml "$NEXTFLOW_JARS"
fi

mkdir "$WORK/bin"
ln -s "$PWD/nextflow/tests/nextflow" "$TOOLS/multiqc/bin/multiqc" "$WORK/bin"
export WORK PATH=$WORK/bin:$PATH NXF_HOME=$WORK/home LC_ALL=C.UTF-8
