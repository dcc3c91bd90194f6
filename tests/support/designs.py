"""A store of plants' designs, so that a run of the tests makes each one only once."""

import hashlib
import os
import pickle
from dataclasses import fields

from plantguard.design.plant import design_plant


def _stated(record):
    """Its fields, without what it has cached since."""
    return [getattr(record, field.name) for field in fields(record)]


class Designs:
    """Designs never change, so filters may share one."""

    def __init__(self, folder):
        self._folder, self._known, self.is_bypassed = folder / "designs", {}, False
        self._folder.mkdir(parents=True, exist_ok=True)

    def design(self, plant, wanted, options, probe):
        if self.is_bypassed or not (wanted is None or isinstance(wanted, str)):
            return design_plant(plant, wanted, options, probe)
        try:
            key = hashlib.sha256(
                pickle.dumps([_stated(plant), wanted, _stated(options)])
            ).hexdigest()
        except RuntimeError:  # CasADi cannot store a callback.
            return design_plant(plant, wanted, options, probe)
        path = self._folder / key
        if key not in self._known and path.exists():
            self._known[key] = pickle.loads(path.read_bytes())
        if key not in self._known:
            self._known[key] = design_plant(plant, wanted, options, probe)
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(pickle.dumps(self._known[key]))
            draft.replace(path)
        return self._known[key]
