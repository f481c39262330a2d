"""Calibrates Manning's n of a river reach against its gauges. docs/river.md is the manual.

The modules, in the order in which a run passes through them:

    spelling, times, table   CSV files as people save them
    survey, records, reach   what the files of a folder mean
    period                   the stretch of the record that one run covers
    hydraulics, backwater    area and conveyance of the sections; a first water surface
    grid, model              cells with smooth geometry; the Saint-Venant equations in Pyomo
    calibration              the fit through `pyomo_ir.solve_levels`, and the prediction
    uncertainty, intervals   how sure the fitted roughness is
    scores, report, plots    what comes out
    generated                the reach that is used when no folder is given
"""
