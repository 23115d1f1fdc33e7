import json

import numpy as np
import pytest

from tests.models import predict
from zdsub.analysis.skill import skill
from zdsub.analysis.spec import ModelSpec

SUMMER = ModelSpec("summer")


@pytest.fixture(scope="module")
def dataset(gappy):
    return gappy.open()


def test_fit_prints_skill_and_on_request_intervals_and_curves(
    zdsub_command, gappy, workspace, dataset
):
    command = ("fit", *gappy.arguments, "--season", "summer")
    result = json.loads(zdsub_command(*command, "--json", "--intervals", "--curves").stdout)
    night, *_, evening = result["strata"]
    assert result["skill"] == pytest.approx(skill(predict(workspace, dataset, SUMMER)).value)
    assert result["deviance"] == pytest.approx(sum(s["deviance"] for s in result["strata"]))
    assert (night["intervals"], night["curves"]) == (None, None)
    for part in (result, evening):
        auc, roc = part["scores"]["auc"], part["curves"]["roc"]
        assert part["skill"] == pytest.approx(
            1 - part["deviance"] / part["climatology"]["deviance"]
        )
        assert part["intervals"]["auc"][0] < auc < part["intervals"]["auc"][1]
        assert np.trapezoid(roc["hit_rate"], roc["false_alarm_rate"]) == pytest.approx(
            auc, abs=2e-3
        )
        assert sum(part["curves"]["reliability"]["observed"]) == part["scores"]["observed"]
    assert result["intervals"]["days"] == 61

    text = zdsub_command(*command, "--intervals").stdout
    model, usual, ranges = (line.split() for line in text.splitlines() if line.startswith("pooled"))
    assert model[7] == f"{100 * result['skill']:.1f}"
    assert usual[1] == f"{100 * result['climatology']['scores']['auc']:.1f}"
    assert ranges[1] == f"{100 * result['intervals']['auc'][0]:.1f}"
    assert "Add --json" in zdsub_command(*command, "--curves", status=2).stderr
