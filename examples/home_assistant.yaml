# A Home Assistant package. Every five minutes it hands gridcast's forecasts to EMHASS's model predictive controller.
# Change the two addresses, the three streams and the battery's sensor.
rest_command:
  gridcast_forecasts:
    # A cautious plan: less sun and more load than expected.
    url: http://127.0.0.1:8000/v1/emhass?pv=simulated-pv&load=simulated-load&price=simulated-price&pv_quantile=0.3&load_quantile=0.7
    # With a token:
    # headers: {Authorization: !secret gridcast_bearer}
  emhass_optimise:
    url: http://127.0.0.1:5000/action/naive-mpc-optim
    method: post
    content_type: application/json
    timeout: 120
    payload: "{{ parameters | to_json }}"

automation:
  - id: gridcast_to_emhass
    alias: Optimise on gridcast's forecasts
    triggers:
      - {trigger: time_pattern, minutes: /5, seconds: 20}
    actions:
      - action: rest_command.gridcast_forecasts
        response_variable: reply
      # Without a current forecast gridcast answers 404, and EMHASS keeps its last plan.
      - condition: template
        value_template: "{{ reply.status == 200 }}"
      - action: rest_command.emhass_optimise
        data:
          parameters: "{{ dict(reply.content, soc_init=states('sensor.battery_state_of_charge') | float / 100) }}"
