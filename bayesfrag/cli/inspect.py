"""The command `inspect`."""

from bayesfrag.cli.columns import By, Columns, Compare, Covariate, DataFile, plan_json, with_columns
from bayesfrag.cli.invocation import running
from bayesfrag.cli.shell import AsJson, command
from bayesfrag.formats.observations import reading


@with_columns
def inspect(
    file: DataFile,
    columns: Columns,
    by: By = None,
    covariate: Covariate = None,
    compare: Compare = None,
    as_json: AsJson = False,
) -> None:
    """Show how a table will be read: each column's role and unit, or why it cannot be read yet.

    Example: bayesfrag inspect tests.csv --where "protocol!=monotonic"
    """
    with command(as_json) as output:
        plan = reading.inspect(file, covariates=covariate, compare=compare or None, **columns.keywords(by))
        output.data = plan_json(plan)
        output.lines = [plan.text()]
        output.data["refusal"] = plan.refusal_notice and running.get().advice(plan.refusal_notice)
