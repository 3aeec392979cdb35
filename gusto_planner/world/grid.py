class OccupancyGrid:
    pass
