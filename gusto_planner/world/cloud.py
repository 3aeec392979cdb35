class PointCloud:
    pass
