# conda env create -f environment.yml && conda activate tadm
name: tadm
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - cryptography>=42
  - dask>=2025.1
  - dask-jobqueue>=0.9
  - distributed>=2025.1
  - filelock>=3.30
  - h5netcdf>=1.6
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib>=3.10
  - numba>=0.60
  - numcodecs>=0.14
  - llvmlite>=0.43
  - numpy>=2.0
  - pandas>=2.2.2
  - pydantic>=2.7
  - rich>=13.7
  - ruamel.yaml>=0.18
  - scipy>=1.13
  - threadpoolctl>=3.5
  - typer>=0.15.4
  - xarray>=2025.1.2
  - zarr>=3.1,<4
  - pip
  - pip:
      - --editable .
