"""`zdsub verify`: models fitted again without each year, and scored side by side on that year.

`folds` divides the days, `forecasts` fits and predicts a fold, `prediction_file` reads someone
else's predictions, and `shared_voxels` finds what they cover. `run` puts these together, and
`result` and `conclusion` say what came out.

`zdsub.analysis.verification` is another matter: it checks one model's probabilities on test days.
"""
