"""What a job runs on: its session, its scratch folder, and all of Ray and MLflow."""
