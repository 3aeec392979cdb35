"""Trajectory planning for free-flying robots with GuSTO."""

from pkgutil import extend_path

# Generated ROS interfaces may be installed under another folder of this name.
__path__ = extend_path(__path__, __name__)
