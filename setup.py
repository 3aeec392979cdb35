"""The pip build; colcon uses CMakeLists.txt. Metadata and dependencies are in setup.cfg."""

from setuptools import find_namespace_packages, find_packages, setup

# The top-level config folder is installed inside the package, as gusto_planner/config.
CONFIG = ["gusto_planner.config"]
CONFIG += [f"gusto_planner.config.{folder}" for folder in find_namespace_packages("config")]

setup(
    packages=find_packages(include=["gusto_planner*"]) + CONFIG,
    package_dir={"gusto_planner.config": "config"},
    package_data={"gusto_planner": ["py.typed"]} | {package: ["*.*"] for package in CONFIG},
)
