"""Outputs of a whole cohort."""

from quantplug import api


def _tables(_: api.Options) -> api.Output:
    from quantplug_builtin.cohort.tables import Tables

    return Tables()


@api.hookimpl
def quantplug_cohort_outputs() -> list[api.CohortOutputPlugin]:
    return [
        api.CohortOutputPlugin(
            name="tables",
            summary="the matrices as text, with tables of the samples and of tx2gene",
            switches={"tables": "write all the matrices as text, beside the cohort file (`study` always does)"},
            create=_tables,
        )
    ]
