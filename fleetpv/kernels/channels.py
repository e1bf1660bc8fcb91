"""Positions along the first axis of the arrays that kernels share."""

# The sky over each plant, (channel, interval, plant), as means over the interval. Irradiance is in kW/m2.
PLANE = 0  # clear-sky irradiance on the plant's plane
HEIGHT = 1  # sine of the sun's altitude, 0 at night
NORMAL = 2  # clear-sky irradiance facing the sun
UP = 3  # its upward component
WEST = 4  # its westward component
ENVELOPE = 5  # roughly the per-unit output under a clear sky; above 0 exactly in daylight
CLOUD = 6  # NaN where there is no weather
CLOUD_NEAR = 7  # mean of the interval and two hours either side
CLOUD_FAR = 8  # mean of the interval and hours 3 to 6 either side
TEMPERATURE = 9  # degC, never missing
GHI = 10  # NaN where there is none
CLEARNESS = 11  # GHI over its clear-sky value, both as means of three hours
SKY_CHANNELS = 12

# The weather at each station, (station, interval, channel).
W_CLOUD, W_CLOUD_NEAR, W_CLOUD_FAR, W_TEMPERATURE, W_GHI, W_GHI_NEAR = range(6)
WEATHER_CHANNELS = 6

# The verdict on a reading.
GOOD, MISSING, OUTAGE, STUCK, SPIKE, NIGHT = range(6)
