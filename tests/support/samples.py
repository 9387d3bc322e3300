"""Public files from real IdPs. They are kept outside the project, so a clone may lack them."""

import pytest

from tests.support.processes import ROOT

SAMPLES = ROOT.parent / "shared" / "idp-samples"
ABSENT = "the public IdP samples (../shared/idp-samples) are absent"


def samples(pattern):
    found = [pytest.param(path, id=path.name) for path in sorted(SAMPLES.glob(pattern))]
    reason = f"../shared/idp-samples has no {pattern}" if SAMPLES.exists() else ABSENT
    return found or [pytest.param(None, marks=pytest.mark.skip(reason=reason))]
