"""What should not matter does not. validation/check_invariances.py tries many more seeds."""

import invariances
from synthetic import QUICK


def test_demands_do_not_depend_on_how_a_bridge_is_built():
    table = invariances.of_building(range(7))
    assert table[table.change > table.tolerance].to_dict("records") == []
    # Shorter steps leave a trace, which shows that steps did fail and were retried.
    assert (table[table.way == "retried"].change > 1e-6).all()


def test_demands_do_not_depend_on_how_a_motion_is_filed(tmp_path):
    changes = invariances.of_filing(1, tmp_path)
    assert len(changes) == 6 and max(changes.values()) < 1e-6, changes


def test_a_stopped_campaign_resumes_on_another_processor_with_other_workers(tmp_path):
    change, kept, said = invariances.of_running(2, tmp_path)
    assert change < 1e-6 and f"Reusing {kept} finished run" in said and "cannot be reused" not in said


def test_curves_do_not_depend_on_order_units_or_a_component_that_says_nothing_new():
    changes = invariances.of_fitting(0, **QUICK | {"draws": 1000})
    assert changes["mean"].max() < invariances.SAMPLED and changes.edge.max() < 0.04, changes
