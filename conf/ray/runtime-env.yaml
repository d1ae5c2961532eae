# For `ray job submit --runtime-env`. The nodes have emuray installed; the folder carries the configurations.
working_dir: .
excludes: ["*.nc", "emuray", "tests", "docs", "notebooks"]
env_vars:
  MLFLOW_TRACKING_URI: http://mlflow.example.org:5000
  MLFLOW_DISABLE_TELEMETRY: "true"
  RAY_USAGE_STATS_ENABLED: "0"
