# A server for tests: on loopback, with local jobs, and with everything off that would use the network.
galaxy:
  data_dir: @WORK@/data
  managed_config_dir: @WORK@/config
  tool_config_file: @WORK@/tool_conf.xml
  tool_sheds_config_file: @WORK@/tool_sheds_conf.xml
  tool_data_table_config_path: @WORK@/tools/tool_data_table_conf.xml.test
  data_manager_config_file: @WORK@/tools/data_manager_conf.xml
  galaxy_data_manager_data_path: @WORK@/managed
  galaxy_infrastructure_url: @URL@
  id_secret: @SECRET@
  bootstrap_admin_api_key: @SECRET@
  admin_users: tester@example.org
  log_level: INFO
  use_tool_dependencies: false
  conda_auto_init: false
  conda_auto_install: false
  enable_mulled_containers: false
  involucro_auto_init: false
  enable_tool_shed_check: false
  biotools_use_api: false
  tool_training_recommendations: false
  enable_celery_tasks: false
  job_config:
    runners:
      local:
        load: galaxy.jobs.runners.local:LocalJobRunner
        workers: 2
    execution:
      default: local
      environments:
        local:
          runner: local
          local_slots: 2
