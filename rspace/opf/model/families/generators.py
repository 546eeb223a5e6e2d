"""The generators' outputs and costs, and the power factors of dispatchable loads."""

from functools import partial

import numpy as np

from rspace.case.columns import Gen
from rspace.case.generators import dispatchable_loads
from rspace.case.row_fields import name_row
from rspace.case.tables import Case
from rspace.opf.model.builder import ACTIVE, REACTIVE, ModelBuilder, Priced
from rspace.opf.model.groups import Label, Relaxation, enough


def add_generators(model: ModelBuilder) -> None:
    case, gens, buses = model.case, model.gens, model.service.gen_buses
    gen = case.gen.take(gens.rows, 0).T
    active = Label("pg", model.base, "pg", "mu_pmin", "mu_pmax")
    reactive = Label("qg", model.base, "qg", "mu_qmin", "mu_qmax")
    pg = model.add_outputs(active, gens, gen[Gen.PMIN], gen[Gen.PMAX])
    qg = model.add_outputs(reactive, gens, gen[Gen.QMIN], gen[Gen.QMAX])
    model.add_terms(model.balance(buses, ACTIVE), pg, -1.0)
    model.add_terms(model.balance(buses, REACTIVE), qg, -1.0)
    model.priced.append(Priced(pg, "gencost", gens.rows))
    if case.gencost is not None and len(case.gencost) > gens.size:
        model.priced.append(Priced(qg, "gencost", gens.size + gens.rows))


def add_dispatchable_loads(model: ModelBuilder) -> None:
    loads, ratio = dispatchable_loads(model.case.gen.take(model.gens.rows, 0))
    if not len(loads):
        return
    label = Label("power factor", model.base, relaxation=generator_relaxation("power factor"))
    equations = model.add_equations(label, model.gens.where(loads))
    model.add_terms(equations, model.outputs_of("pg")[loads], ratio)
    model.add_terms(equations, model.outputs_of("qg")[loads], -1.0)
    # The equation implies the reactive limits. Left in, they would share the active ones' price.
    reactive = model.groups["qg"].bounds
    assert reactive is not None
    reactive[:, loads] += np.outer([-1.0, 1.0], np.ptp(reactive[:, loads], axis=0))


def generator_relaxation(what: str) -> Relaxation:
    return Relaxation(30.0, partial(_explain, what))


def _explain(what: str, case: Case, row: int, excess: float) -> str:
    return (
        f"the {what} of {name_row(case, 'gen', row)} (bus {case.gen[row, Gen.GEN_BUS]:.0f}) "
        f"would have to give by {enough(excess * case.base_mva)} MVA"
    )
