"""The radio core: all that stands between a radio's buses and the full receiver's datapath."""
