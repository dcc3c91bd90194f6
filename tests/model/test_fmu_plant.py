"""The manual's route from an FMU to a plant."""

import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plantguard as pg
from hatch_build import SUFFIX, compiler

TESTS = Path(__file__).parents[1]
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="vessel" guid="{0}" numberOfEventIndicators="0">
<ModelExchange modelIdentifier="vessel"/>
<ModelVariables>
<ScalarVariable name="level" valueReference="0" initial="exact"><Real start="1"/></ScalarVariable>
<ScalarVariable name="der(level)" valueReference="1"><Real derivative="1"/></ScalarVariable>
<ScalarVariable name="in" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
</ModelVariables>
<ModelStructure><Derivatives><Unknown index="2" dependencies="1 3"/></Derivatives></ModelStructure>
</fmiModelDescription>
"""


@pytest.mark.afresh
def test_a_plant_from_an_fmu_is_guarded_by_sampling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = TESTS / "support" / "vessel_fmu.c"
    subprocess.run([*compiler(), "-shared", "-fPIC", source, "-lm", "-o", "binary"], check=True)
    with zipfile.ZipFile("vessel.fmu", "w") as fmu:
        fmu.writestr("modelDescription.xml", DESCRIPTION)
        fmu.write("binary", f"binaries/{fmpy.platform}/vessel{SUFFIX}")
    page, names = (TESTS.parent / "docs" / "fmu.md").read_text("utf-8"), {"pg": pg}
    exec(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1], names)
    guard, levels, decisions = names["guard"], [1.0], []
    for command in [0.3] * 10 + [1] * 20:
        decisions.append(guard.filter(levels[-1:], [command]))
        flow = solve_ivp(
            lambda t, h: decisions[-1].u - 0.3 * np.sqrt(h), (0, 0.5), levels[-1:], rtol=1e-8
        )
        levels.append(flow.y[0, -1])
    assert {each.status for each in decisions[:10]} == {"passed"}
    assert {each.proof for each in decisions} == {"sampled"}
    assert 1.98 < max(levels) <= 2
    with pytest.raises(pg.ModelError, match="cannot be exported"):
        guard.export_fmu("guard.fmu")
