"""Line-spread functions: their shapes, their files, and which one a fit uses. Start at `shapes.py`."""
