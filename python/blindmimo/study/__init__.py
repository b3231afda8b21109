"""The paper's experiments: baselines, metrics, and trials on local processes or a Dask cluster."""
