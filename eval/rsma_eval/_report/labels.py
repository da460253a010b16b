"""The names and the order in which readers see the policies. Programs keep those of the result."""

from dataclasses import replace
from typing import Any

from rsma_eval._result import PolicyEntry, ResultData, SweepData
from rsma_eval._wording import pretrained_label


def agents_of(result: ResultData | SweepData) -> list[PolicyEntry]:
    """The user's own, then the pretrained ones."""
    agents = [policy for policy in result.policies if policy["kind"] == "agent"]
    return sorted(agents, key=lambda policy: policy.get("is_pretrained", False))


def in_reading_order(result: ResultData | SweepData) -> list[PolicyEntry]:
    return agents_of(result) + [policy for policy in result.policies if policy["kind"] != "agent"]


def stands_out(result: ResultData | SweepData, policy: PolicyEntry) -> bool:
    """Beside the user's own agents, a pretrained one is only something to compare with."""
    has_own = any(not agent.get("is_pretrained") for agent in agents_of(result))
    return policy["kind"] == "agent" and not (has_own and policy.get("is_pretrained"))


def _labels(policies: list[PolicyEntry]) -> dict[str, str]:
    """For the names that are a pretrained agent's wherever they occur."""
    names = {policy["name"] for policy in policies}
    others = {policy["name"] for policy in policies if not policy.get("is_pretrained")}
    return {name: pretrained_label(name) for name in names - others if pretrained_label(name) not in names}


def _relabelled(result: ResultData, labels: dict[str, str]) -> ResultData:
    def label(name: str) -> str:
        return labels.get(name, name)

    def by_label(by_name: dict[str, Any]) -> dict[str, Any]:
        return {label(name): value for name, value in by_name.items()}

    data = result.figure_data
    return replace(
        result,
        policies=[policy | {"name": label(policy["name"])} for policy in result.policies],
        rows=[row | {"policy": label(row["policy"])} for row in result.rows],
        microseconds=by_label(result.microseconds),
        figure_data=data | {key: by_label(data[key]) for key in ("agents", "quantiles", "regrets") if key in data},
    )


def labelled(result: ResultData) -> ResultData:
    """A copy for tables, sentences and figures, in which a pretrained agent is called that."""
    return _relabelled(result, _labels(result.policies))


def labelled_sweep(sweep: SweepData) -> SweepData:
    labels = _labels([policy for _, result in sweep.points for policy in result.policies])
    return replace(sweep, results=[result and _relabelled(result, labels) for result in sweep.results])
