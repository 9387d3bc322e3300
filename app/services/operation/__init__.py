"""Running a worker and reporting on the service: start-up, background work, alerts, health."""
