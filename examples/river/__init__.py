"""Calibrates Manning's n of a river reach against its gauges. docs/river.md is the manual.

The modules, in the order in which a run passes through them:

    sheet, usgs, table       CSV files as people save and download them
    spelling, times          their headings, numbers and dates
    survey, records, reach   what the files of a folder mean
    period, zones            the time that one run covers; the stretches that share a roughness
    hydraulics, backwater    area and conveyance of the sections; a first water surface
    grid, model              cells with smooth geometry; the Saint-Venant equations in Pyomo
    study, calibration       the grids of one period; the fit through `pyomo_ir.solve_levels`
    flow_checks              dry and supercritical flow
    uncertainty, intervals   how sure the fitted roughness is
    scores, report, plots    what comes out
    generated                the reach that is used when no folder is given
"""
