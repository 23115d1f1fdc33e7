version: 1
datasets:
  valley:
    event_name: flash
    events:
      path: events-*
      # timezone: Europe/Paris  # for times that carry no offset; UTC otherwise
      observed:  # the days that seem to have data; all others are left out
        - [2013-06-01, 2014-06-12]
    covariates:
      cape: {path: weather-000003, variable: cape, transform: sqrt}  # cape, J kg-1
      warmth: {path: weather-000003, variable: warmth}  # warmth, K
      # Also available. Remove the # to use one:
      # altitude: {builtin: altitude}  # Altitude, m. Not chosen: the grid has too few cells for it.
      # distance_to_sea: {builtin: distance_to_sea}  # Distance to the sea, km. Not chosen: the grid has too few cells for it.
      # relief_1: {builtin: relief_1}  # Relief component 1 (AURELHY-style), m. Not chosen: the grid has too few cells for it.
      # relief_2: {builtin: relief_2}  # Relief component 2 (AURELHY-style), m. Not chosen: the grid has too few cells for it.
      # relief_3: {builtin: relief_3}  # Relief component 3 (AURELHY-style), m. Not chosen: the grid has too few cells for it.
      # relief_4: {builtin: relief_4}  # Relief component 4 (AURELHY-style), m. Not chosen: the grid has too few cells for it.
    # 4 x 3 cells over the events. Bounds are the outer edges: west, south, east, north.
    # Keep them inside the area that was observed: a cell without events counts as calm.
    grid: {bounds: [2.0, 45.0, 2.4, 45.3], step: 0.1}
    period_hours: 6
    # Events with weather. 2013: 111; 2014: 108
    train: [2013]
    test: [2014]
