"""The planner thread's jobs: from a `PlanRequest` to a `Plan`."""
