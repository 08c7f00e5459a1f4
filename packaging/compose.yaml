# One signer with its home on a volume. docs/install.md has the steps.
services:
  pawl:
    image: localhost/pawl:0.1.0
    # Compose refuses to scale a service that has a fixed name.
    container_name: pawl
    restart: unless-stopped
    stop_grace_period: 30s
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      core: 0
      memlock: 8388608
    environment:
      # Pawl looks here for the files "passphrase" and "pin".
      CREDENTIALS_DIRECTORY: /run/secrets
    secrets: [passphrase]
    volumes: ["home:/var/lib/pawl"]
    # The image has this check too, but not every engine reads it from there.
    healthcheck:
      test: [CMD, /usr/bin/pawl, status]
      interval: 30s
      timeout: 20s
      start_period: 60s

secrets:
  passphrase:
    file: ./passphrase

volumes:
  home:
    name: pawl-home
    # So that "docker compose down --volumes" cannot delete the key and the sign state.
    external: true
