# Written by `make pins` from pyproject.toml.
name: fpsw
channels: [conda-forge, bioconda]
dependencies:
  - python>=3.11
  - pip
  - astropy>=7.2
  - jinja2>=3.1
  - markupsafe>=2.1.3
  - matplotlib-base>=3.10
  - netcdf4>=1.7.2
  - numpy>=2.4.5
  - pillow>=9.2
  - plotly>=5.24.1
  - pydantic>=2.11
  - pydantic-core>=2.33
  - pyerfa>=2.0.1.3
  - pygments>=2.7
  - pyyaml>=6.0.3
  - scipy>=1.16.1
  - snakemake<10,>=9.27
  - snakemake-executor-plugin-slurm<2.9,>=2.8
  - snakemake-interface-logger-plugins<3,>=2.1
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.6
  - zarr>=3.1.4
